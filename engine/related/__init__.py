"""Related books: the same share on other venues, whose best quotes say where its price is going."""
