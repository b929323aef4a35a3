"""The bundled recipes, one YAML each: classical constructions, designs and learned banks."""
