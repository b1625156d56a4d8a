"""The methods. `table` lists them and `dispatch` runs them."""
