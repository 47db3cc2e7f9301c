"""Excel workbooks: python-calamine reads them, and XlsxWriter writes them."""
