"""The web page, the report and the figures. They only read results."""
