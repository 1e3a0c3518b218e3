"""The paper's lung-cancer analysis, from raw files to Table 1."""
