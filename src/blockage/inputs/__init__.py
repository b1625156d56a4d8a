"""Reading event files.

`formats` turns the bytes of a file into named columns of text. `inference` decides which column is
meant and what it holds. `timestamps` turns text into exact times. `events` joins these steps.
"""
