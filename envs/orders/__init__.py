"""An inventory policy as a table and a picture, beside rules of thumb."""
