"""`nbiv.scan`: many outcomes on one first stage."""
