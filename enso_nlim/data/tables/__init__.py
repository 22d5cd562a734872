"""Tables of indices, as agencies publish them and as people save them."""
