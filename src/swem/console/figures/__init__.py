"""The console's charts, as Plotly figures. Each is drawn from rows that its caller may read."""
