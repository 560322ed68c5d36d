"""The quantitative reporting templates (QRTs): their layouts, figures, rules and files."""
