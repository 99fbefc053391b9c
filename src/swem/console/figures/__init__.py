"""The console's charts and their routes. Each is a Plotly figure of data its caller may see."""
