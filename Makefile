# Every target sets up what it needs in .venv, and writes its results under build/.

PYTHON ?= python3
DN_DATA ?= $(firstword $(wildcard ../shared/data) data)
export DN_DATA
export ORT_DISABLE_TELEMETRY := 1
export HF_HUB_DISABLE_TELEMETRY := 1

RUN := .venv/bin/python -m

# $(call option,flag,VARIABLE). The shell reads the value from its environment, so it stays text.
option = $(if $(value $2),--$1="$$$2")
CHOICES = $(call option,sim,SIM) $(call option,test,TEST) $(call option,weights,WEIGHTS) $(call option,nts,NTS) \
	$(call option,module,MODULE) $(call option,constrain,CONSTRAIN)

.DEFAULT_GOAL := help
.PHONY: help sim test regress coverage formal mutate energy synth fpga soc bitstream data bench lint clean
.PHONY: setup setup-tools setup-soc

help: ## List the targets
	@sed -n 's/^\([a-z]*\):.*## /\1\t/p' Makefile | expand -t 11

sim: setup ## Run the benches and classify digits on the RTL [SIM=icarus TEST= SEED= WEIGHTS=5 NTS=1 WAVES=1 MODULE= CONSTRAIN=]
	@$(RUN) dn_tb.sim $(CHOICES) $(call option,seed,SEED) $(if $(filter-out 0,$(WAVES)),--waves)

test: setup ## Run every test
	@$(RUN) pytest -n auto --junitxml=build/test.xml

regress: setup ## Run every bench over both weight formats [SEEDS= SHARD=1/4 SIM= TEST= WEIGHTS= NTS= MODULE= CONSTRAIN=]
	@$(RUN) dn_tb.regress $(CHOICES) $(call option,seeds,SEEDS) $(call option,shard,SHARD)

coverage: setup ## Run a short regression and report its coverage [SEEDS=]
	@$(RUN) dn_tb.coverage $(call option,seeds,SEEDS)

formal: setup-tools ## Prove the arithmetic, the FIFO, both AXI ports and the dispatcher
	@$(RUN) dn_tools.formal

mutate: setup ## Plant faults in the RTL and count those that the benches catch [SEED=]
	@$(RUN) dn_tools.mutate $(call option,seed,SEED)

energy: setup ## Measure the whole system's energy on its netlist [DNN= SAMPLES= WEIGHTS=8 PARAMETERS= SCHEDULE=]
	@$(RUN) dn_tools.energy $(call option,network,DNN) $(call option,samples,SAMPLES) \
		$(call option,weights,WEIGHTS) $(call option,parameters,PARAMETERS) $(call option,schedule,SCHEDULE)

synth: setup-tools ## Compare the element's area, delay and power with multipliers'
	@$(RUN) dn_tools.synth

fpga: setup-tools ## Synthesise the whole design for ECP5
	@$(RUN) dn_tools.fpga

soc: setup-soc ## Run firmware on a simulated RISC-V SoC [DNN= SAMPLES= MAIN= PARAMETERS=]
	@$(RUN) dn_tools.soc $(call option,network,DNN) $(call option,samples,SAMPLES) \
		$(call option,main,MAIN) $(call option,parameters,PARAMETERS)

bitstream: setup-soc setup-tools ## Build that SoC for a board [BOARD=ulx3s or arty, PARAMETERS=]
	@$(RUN) dn_tools.bitstream $(call option,board,BOARD) $(call option,parameters,PARAMETERS)

data: setup-tools ## Fetch the public data sets and networks that bench needs [DN_DATA=folder]
	@$(RUN) dn_tools.fetch

bench: setup-tools ## Measure clocks, accuracy and simulation speed [DN_DATA=folder]
	@$(RUN) dn_tools.bench

lint: setup-tools ## Lint the Verilog, the Python and the workflows, and check types
	@$(RUN) dn_tools.lint
	@$(RUN) dn_tools.workflows
	@$(RUN) ruff check .
	@$(RUN) ruff format --check .
	@$(RUN) mypy

clean: ## Delete build/
	rm -rf build

setup: ## Only make .venv, which then has the digital-neuron command
	@sh tools/setup.sh "$(PYTHON)" requirements.txt

setup-tools: setup
	@sh tools/setup.sh "$(PYTHON)" requirements-tools.txt

setup-soc: setup
	@sh tools/setup.sh "$(PYTHON)" requirements-soc.txt
