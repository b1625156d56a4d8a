"""From the text of a column to exact times."""
