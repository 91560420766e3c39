"""report.html: one page that needs no network and no script, and the maps as PNG files."""
