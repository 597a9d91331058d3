"""A folder for each method: its public function, its design, its estimate and its study."""
