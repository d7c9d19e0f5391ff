"""The array, its beams and its errors, and the bounds that follow from them."""
