# Published values of the field's standard models, and how each is tested. Shares are in percent.
# We have seen abstracts or quotations of these papers, so the bounds are our reading:
# - a mean is held to 5%, and "roughly" to one cluster;
# - the outcome of a single run must come in over 5% of ours;
# - beyond a threshold the outcome must come in most runs, and short of it in a minority.
#   We look 10% either side, or within 5% if it is given to three digits.
# docs/figures.md explains the keys and the verdicts.
claims:
  - figure: bifurcation
    says: HK with 625 agents has 38 clusters at d = 0.01
    paper: 38 in one run (Hegselmann and Krause 2002)
    measure: {mean: n_clusters, of: published, at: {n_agents: 625, threshold: 0.01}}
    between: [36.1, 39.9]
  - figure: bifurcation
    says: It has two at d = 0.15
    paper: in one run (Hegselmann and Krause 2002)
    measure: {share: two clusters, of: published, at: {n_agents: 625, threshold: 0.15}}
    above: 5
  - figure: bifurcation
    says: It has one at d = 0.25
    paper: in one run (Hegselmann and Krause 2002)
    measure: {share: consensus, of: published, at: {n_agents: 625, threshold: 0.25}}
    above: 5
  - figure: bifurcation
    says: From evenly spaced opinions, HK's clusters are 2.2 d apart
    paper: about 2.2 (Blondel, Hendrickx and Tsitsiklis 2009)
    measure: {mean: spacing, of: published, at: {start: evenly}}
    between: [2.09, 2.31]

  - figure: bifurcation
    says: On the complete graph, HK mostly has no consensus at d = 0.18
    paper: threshold about 0.2 (Fortunato, cond-mat/0408648)
    measure: {share: consensus, of: published, at: {threshold: 0.18}}
    each: schedule
    below: 50
  - figure: bifurcation
    says: On the complete graph, HK mostly has consensus at d = 0.22
    paper: threshold about 0.2 (Fortunato, cond-mat/0408648)
    measure: {share: consensus, of: published, at: {threshold: 0.22}}
    each: schedule
    above: 50

  - figure: bifurcation
    says: Deffuant mostly has outer clusters at d = 0.45
    paper: they appear at 0.5 (Ben-Naim, Krapivsky and Redner 2003)
    measure: {share: consensus, of: published, at: {threshold: 0.45}}
    below: 50
  - figure: bifurcation
    says: Deffuant mostly has none at d = 0.55
    paper: they appear at 0.5 (Ben-Naim, Krapivsky and Redner 2003)
    measure: {share: consensus, of: published, at: {threshold: 0.55}}
    above: 50
  - figure: bifurcation
    says: Deffuant's centre has mostly split at d = 0.26
    paper: it splits at 0.267 (Ben-Naim, Krapivsky and Redner 2003)
    measure: {share: one major cluster, of: published, at: {threshold: 0.26}}
    below: 50
  - figure: bifurcation
    says: Deffuant's centre is mostly whole at d = 0.28
    paper: it splits at 0.267 (Ben-Naim, Krapivsky and Redner 2003)
    measure: {share: one major cluster, of: published, at: {threshold: 0.28}}
    above: 50

  - figure: bifurcation
    says: Deffuant with 1,000 agents has roughly 10 major clusters at d = 0.05
    paper: roughly 1/(2d) (Deffuant and others 2000)
    measure: {mean: major_clusters, of: published, at: {threshold: 0.05}}
    between: [9, 11]
  - figure: bifurcation
    says: It has roughly 5 at d = 0.1
    paper: roughly 1/(2d) (Deffuant and others 2000)
    measure: {mean: major_clusters, of: published, at: {threshold: 0.1}}
    between: [4, 6]
  - figure: bifurcation
    says: It has roughly 2.5 at d = 0.2
    paper: roughly 1/(2d) (Deffuant and others 2000)
    measure: {mean: major_clusters, of: published, at: {threshold: 0.2}}
    between: [1.5, 3.5]

  - figure: networks
    says: On large sparse networks, HK mostly has no consensus at d = 0.45
    paper: threshold 0.5 (Fortunato, cond-mat/0408648)
    measure:
      share: consensus
      of: networks
      at: {schedule: synchronous, n_agents: 4096, threshold: 0.45}
    each: network.kind
    below: 50
  - figure: networks
    says: On large sparse networks, HK mostly has consensus at d = 0.55
    paper: threshold 0.5 (Fortunato, cond-mat/0408648)
    measure:
      share: consensus
      of: networks
      at: {schedule: synchronous, n_agents: 4096, threshold: 0.55}
    each: network.kind
    above: 50
  - figure: networks
    says: On large sparse networks, Deffuant mostly has no consensus at d = 0.45
    paper: threshold 0.5 (Fortunato, cond-mat/0406054)
    measure:
      share: consensus
      of: networks
      at: {schedule: pairwise, n_agents: 4096, threshold: 0.45}
    each: network.kind
    below: 50
  - figure: networks
    says: On large sparse networks, Deffuant mostly has consensus at d = 0.55
    paper: threshold 0.5 (Fortunato, cond-mat/0406054)
    measure:
      share: consensus
      of: networks
      at: {schedule: pairwise, n_agents: 4096, threshold: 0.55}
    each: network.kind
    above: 50

  # Below a critical point the larger lattice has the higher cumulant, and above it the lower.
  # We look 2% either side of Ising's, which is exact, and 5% either side of majority vote's.
  - figure: binder
    says: The Ising model is ordered at T = 2.225
    paper: critical at 2.269 (Onsager 1944)
    measure: {mean: binder, of: ising, at: {ising.temperature: 2.225, n_agents: 1024}}
    minus: {mean: binder, of: ising, at: {ising.temperature: 2.225, n_agents: 256}}
    above: 0
  - figure: binder
    says: It is disordered at T = 2.315
    paper: critical at 2.269 (Onsager 1944)
    measure: {mean: binder, of: ising, at: {ising.temperature: 2.315, n_agents: 1024}}
    minus: {mean: binder, of: ising, at: {ising.temperature: 2.315, n_agents: 256}}
    below: 0
  - figure: binder
    says: Majority vote is ordered at an error of 0.071
    paper: critical at 0.075 (de Oliveira 1992)
    measure: {mean: binder, of: majority_vote, at: {majority_vote.error: 0.071, n_agents: 1024}}
    minus: {mean: binder, of: majority_vote, at: {majority_vote.error: 0.071, n_agents: 256}}
    above: 0
  - figure: binder
    says: It is disordered at 0.079
    paper: critical at 0.075 (de Oliveira 1992)
    measure: {mean: binder, of: majority_vote, at: {majority_vote.error: 0.079, n_agents: 1024}}
    minus: {mean: binder, of: majority_vote, at: {majority_vote.error: 0.079, n_agents: 256}}
    below: 0

  # graph-tool's means are of 500 runs each, and are held to three of their standard errors.
  - figure: axelrod
    says: Axelrod's model ends in 4.24 regions with 10 values
    paper: 4.24 +- 0.11 (graph-tool)
    measure: {mean: n_clusters, of: axelrod, at: {opinions.values: 10}}
    between: [3.91, 4.57]
  - figure: axelrod
    says: It ends in 19.8 regions with 15 values
    paper: 19.8 +- 0.4 (graph-tool)
    measure: {mean: n_clusters, of: axelrod, at: {opinions.values: 15}}
    between: [18.6, 21.0]
  - figure: axelrod
    says: It ends in roughly 3 regions with 10 values
    paper: about 3 (Axelrod 1997)
    measure: {mean: n_clusters, of: axelrod, at: {opinions.values: 10}}
    between: [2, 4]

  - figure: adaptive_voter
    says: The adaptive voter mostly does not split at a rewiring of 0.34
    paper: it splits near 0.38 (Vazquez, Eguiluz and San Miguel 2008)
    measure: {share: split, of: adaptive_voter, at: {adaptive_voter.rewiring: 0.34, n_agents: 1600}}
    below: 50
  - figure: adaptive_voter
    says: It mostly splits at 0.42
    paper: it splits near 0.38 (Vazquez, Eguiluz and San Miguel 2008)
    measure: {share: split, of: adaptive_voter, at: {adaptive_voter.rewiring: 0.42, n_agents: 1600}}
    above: 50
