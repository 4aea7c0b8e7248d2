"""From ticks to market orders: reorder, rebuild the book, match, sign, doubt."""
