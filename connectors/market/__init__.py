"""OTE, ENTSO-E and ČNB: their replies and how to ask for them."""
