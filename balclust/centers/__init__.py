"""Labels to centers: seeding, and the local searches that improve a set of centers."""
