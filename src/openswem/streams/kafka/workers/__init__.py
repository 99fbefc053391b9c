"""The two Faust apps, `market` and `clearing`, and the process that keeps one running."""
