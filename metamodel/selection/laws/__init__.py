"""Laws: sums of products of simple atoms to round powers, in the inputs' own units."""
