"""Files in the inbox become readings."""
