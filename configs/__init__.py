"""The bundled recipes, one YAML each."""
