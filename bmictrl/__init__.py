"""Low-order H-infinity controllers, with a proof of how far from the best they can be."""
