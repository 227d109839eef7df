"""What the analyses hold and say: their results, findings and caveats."""
