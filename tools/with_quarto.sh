#!/usr/bin/env bash
# Usage: with_quarto.sh FOLDER COMMAND...
# Runs a command with Quarto on the path. If there is none, conda-forge's is installed in FOLDER.
set -euo pipefail
folder=$1
shift

if command -v quarto >/dev/null; then
  exec "$@"
fi
for manager in micromamba conda; do
  if command -v "$manager" >/dev/null; then
    if [ ! -x "$folder/bin/quarto" ]; then
      "$manager" create --yes --quiet --prefix "$folder" --override-channels --channel conda-forge "quarto>=1.9"
    fi
    # This Quarto finds its own parts through variables that only activation sets.
    exec "$manager" run --prefix "$folder" "$@"
  fi
done
echo "The site needs Quarto 1.9 or later. Install it from https://quarto.org/docs/get-started/," >&2
echo "or put micromamba or conda on the path and run this again." >&2
exit 1
