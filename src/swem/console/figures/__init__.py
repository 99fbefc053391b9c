"""The console's charts and their routes. A chart is a Plotly figure of rows that its caller may
read.
"""
