"""`mse monitor`: whether new data lie outside what an evaluation simulated."""
