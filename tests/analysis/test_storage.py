from tests.saved import assert_same

__all__ = ["assert_same"]
