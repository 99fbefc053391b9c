"""The console's charts, as Plotly figures of rows that the caller may read, and their routes."""
