"""The rigid parts of molecules, and what each is best seen from."""
