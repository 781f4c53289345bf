"""The report, the workbook and the MOFA+ export."""
