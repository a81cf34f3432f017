"""The distance vector, and the amounts that travel along its next hops."""
