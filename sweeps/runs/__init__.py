"""Running a sweep: in memory, into a store, refined, or again where it failed."""
