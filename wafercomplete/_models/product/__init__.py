"""Learning a product from its history, storing it, and predicting and checking its new wafers."""
