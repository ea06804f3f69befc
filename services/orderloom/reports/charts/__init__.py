"""Plotly figures that suit each problem, and the geometry of the charts that charts.html draws."""
