BIN = .venv/bin

.PHONY: setup setup-test demo test test-quick test-long test-browser docs check figures gallery benchmark fuzz test-cases test-slurm test-hosts test-newest test-lowest

setup:
	@scripts/setup.sh

setup-test:
	@scripts/setup.sh test

demo: setup
	$(BIN)/petscflow run torus --out out/torus --overwrite
	$(BIN)/petscflow plot out/torus

test: setup-test check
	scripts/run-tests.sh .venv

test-quick: setup-test
	$(BIN)/pytest -n 2 -q -m "not slow and not alone and not browser"

test-long: setup-test
	$(BIN)/pytest -n 2 -m long

test-browser: setup-test
	$(BIN)/python -m pip install --quiet --editable ".[browser]"
	$(BIN)/pytest -m browser

docs: setup-test
	$(BIN)/python scripts/reference.py
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning docs out/site
	@echo "the manual is in out/site/index.html"

check: setup-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/shellcheck .ci/run scripts/*.sh jobs/*.sbatch jobs/*.pbs

figures: setup
	$(BIN)/python scripts/figures.py out/figures

gallery: setup-test
	$(BIN)/python scripts/gallery.py
	$(BIN)/python scripts/tutorial.py

fuzz: setup
	$(BIN)/python scripts/fuzz.py

test-cases: setup
	$(BIN)/python benchmarks/generated_cases.py

test-slurm: setup
	scripts/test-slurm.sh

test-hosts: setup
	scripts/test-hosts.sh

test-newest:
	scripts/test-newest.sh

test-lowest:
	scripts/test-lowest.sh

benchmark: setup
	for name in step scaling messages ensembles startup random_starts pixel_blobs rough_outlines spectral estimates surfaces energies film \
		equilibria continuation true_equilibria branches rods pieces membranes azimuthal paths rasters fits; do $(BIN)/python benchmarks/$$name.py || exit; done
	$(BIN)/python benchmarks/work_precision.py docs/images/work-precision.png
	$(BIN)/python benchmarks/time_to_accuracy.py docs/images/time-to-accuracy.png
	$(BIN)/python benchmarks/accuracy.py docs/images/accuracy.png
