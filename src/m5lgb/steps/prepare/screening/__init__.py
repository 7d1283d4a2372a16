"""Finding what a history holds besides demand: closures, shutdowns and bulk orders."""
