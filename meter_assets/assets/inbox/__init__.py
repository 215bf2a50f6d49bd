"""The tables that are read from the inbox, as the other datasets take them."""
