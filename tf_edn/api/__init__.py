"""What the package offers at its top, and what the commands call. Each module joins the layers below for one verb."""
