"""The functions behind the commands; `mse` exports them."""
