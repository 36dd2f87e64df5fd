"""Dense linear algebra: definiteness, diagonal shifts and equations in integers."""
