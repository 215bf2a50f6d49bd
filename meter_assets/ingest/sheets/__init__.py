"""CSV files, workbooks and Parquet files as one kind of grid."""
