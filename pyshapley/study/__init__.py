"""What all studies share: their declaration, `tell`, tables, printing, plots and saving."""
