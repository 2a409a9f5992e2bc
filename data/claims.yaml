# What Ree (arXiv:1101.1146) claims, and how each claim is tested. Shares are in percent.
# Where the paper has only words, the bounds are our reading of them.
# docs/figures.md explains the keys and the verdicts.
claims:
  - figure: 1
    says: Opinions 0.2 and 0.8 differ by 0.6 on a line
    measure: {exact: difference on a line}
    equals: 0.6
  - figure: 1
    says: They differ by 0.4 on a circle
    measure: {exact: difference on a circle}
    equals: 0.4

  - figure: 2
    says: On a rectangle, a circle of opinions straightens to flat
    paper: always
    measure: {share: flat, of: fig2, at: {lattice: rectangle, opinions: circle}}
    above: 95
  - figure: 2
    says: Nothing is periodic unless both lattice and opinions are
    paper: never
    measure: {share: periodic, of: fig2}
    never: true

  - figure: 3b-g
    says: One initial condition has many ends
    paper: six are shown
    measure: {share: commonest, of: fig3}
    each: initial_draw
    below: 80
  - figure: 3h
    says: The shares differ between initial conditions
    paper: they differ
    measure: {share: any, of: fig3}
    varies_with: initial_draw

  - figure: 4a
    says: Share of flat 1 on 100 x 100
    measure: {share: flat 1, of: fig4, at: {height: 100}}
    equals: 99
  - figure: 4a
    says: Share of period 1 on 100 x 100
    measure: {share: period 1, of: fig4, at: {height: 100}}
    equals: 1
  - figure: 4b
    says: Share of flat 1 on 100 x 10
    measure: {share: flat 1, of: fig4, at: {height: 10}}
    equals: 38
  - figure: 4b
    says: Share of period 1 on 100 x 10
    measure: {share: period 1, of: fig4, at: {height: 10}}
    equals: 48
  - figure: 4b
    says: Share of period 2 on 100 x 10
    measure: {share: period 2, of: fig4, at: {height: 10}}
    equals: 12
  - figure: 4b
    says: Share of period 3 on 100 x 10
    measure: {share: period 3, of: fig4, at: {height: 10}}
    equals: 2

  - figure: 5a
    says: Deffuant gives almost the same number of groups on a line and on a circle
    paper: almost the same
    measure: {mean: groups, of: fig5, at: {interaction: deffuant, opinions: circle}}
    minus: {mean: groups, of: fig5, at: {interaction: deffuant, opinions: line}}
    each: threshold
    between: [-0.25, 0.25]
  - figure: 5a
    says: A rectangle with a line gives slightly fewer groups than Deffuant
    paper: a little smaller
    measure: {mean: groups, of: fig5, at: {interaction: local, opinions: line}}
    minus: {mean: groups, of: fig5, at: {interaction: deffuant, opinions: line}}
    between: [-0.5, 0]
  - figure: 5a
    says: A torus with a circle gives slightly fewer groups than Deffuant
    paper: a little smaller
    measure: {mean: groups, of: fig5, at: &torus {interaction: local, opinions: circle}}
    minus: {mean: groups, of: fig5, at: {interaction: deffuant, opinions: circle}}
    between: [-0.5, 0]
  - figure: 5b
    says: Below d = 0.17, ends are mostly flat
    paper: mostly
    measure: {share: flat, of: fig5, at: {<<: *torus, threshold: [0.10, 0.16]}}
    each: threshold
    above: 50
  - figure: 5b
    says: From 0.17 to 0.27, fractional periods appear
    paper: they appear
    measure: {share: fractional, of: fig5, at: &middle {<<: *torus, threshold: [0.17, 0.27]}}
    above: 1
  - figure: 5b
    says: They are mostly period 1/2
    paper: mostly
    measure: {share: period 1/2, among: fractional, of: fig5, at: *middle}
    above: 50
  - figure: 5b
    says: Flat 2 dominates in that range
    paper: dominant
    measure: {share: flat 2, of: fig5, at: *middle}
    minus: {share: commonest, besides: flat 2, of: fig5, at: *middle}
    above: 0
  - figure: 5b
    says: From 0.27 to 0.32, flat 2 falls quickly
    paper: falls quickly
    measure: {share: flat 2, of: fig5, at: {<<: *torus, threshold: 0.27}}
    minus: {share: flat 2, of: fig5, at: {<<: *torus, threshold: 0.32}}
    above: 20
  - figure: 5b
    says: Period 1 rises in its place
    paper: rises
    measure: {share: period 1, of: fig5, at: {<<: *torus, threshold: 0.32}}
    minus: {share: period 1, of: fig5, at: {<<: *torus, threshold: 0.27}}
    above: 0
  - figure: 5b
    says: Above 0.32, every flat end has one group
    paper: all
    measure: {share: flat 1, among: flat, of: fig5, at: &high {<<: *torus, threshold: [0.33, 0.49]}}
    above: 99
  - figure: 5b
    says: Above 0.32, the shares are steady
    paper: do not change much
    measure: {share: flat, of: fig5, at: *high}
    minus: {share: flat, of: fig5, at: *high, pooled: true}
    each: threshold
    between: [-10, 10]
  - figure: 5b
    says: Period 2/2 occurs from 0.18 to 0.25
    paper: observed
    measure: {share: period 2/2, of: fig5, at: {<<: *torus, threshold: [0.18, 0.25]}}
    above: 0
  - figure: 5b
    says: It occurs only in about that range
    paper: not observed outside
    measure: {share: period 2/2, of: fig5, at: *torus, away_from: {threshold: [0.17, 0.26]}}
    below: 0.1

  - figure: 6a
    says: Share of flat 3 at d = 0.15
    measure: {share: flat 3, of: fig6, at: {threshold: 0.15}}
    equals: 34
  - figure: 6a
    says: Share of flat 2 at d = 0.15
    measure: {share: flat 2, of: fig6, at: {threshold: 0.15}}
    equals: 56
  - figure: 6a
    says: Share of flat 1 at d = 0.15
    measure: {share: flat 1, of: fig6, at: {threshold: 0.15}}
    equals: 2
  - figure: 6a
    says: Share of period 1/3 at d = 0.15
    measure: {share: period 1/3, of: fig6, at: {threshold: 0.15}}
    equals: 6
  - figure: 6a
    says: Share of period 1/2 at d = 0.15
    measure: {share: period 1/2, of: fig6, at: {threshold: 0.15}}
    equals: 2
  - figure: 6b
    says: Share of flat 2 at d = 0.25
    measure: {share: flat 2, of: fig6, at: {threshold: 0.25}}
    equals: 52
  - figure: 6b
    says: Share of flat 1 at d = 0.25
    measure: {share: flat 1, of: fig6, at: {threshold: 0.25}}
    equals: 26
  - figure: 6b
    says: Share of period 1/2 at d = 0.25
    measure: {share: period 1/2, of: fig6, at: {threshold: 0.25}}
    equals: 17
  - figure: 6b
    says: Share of period 1 at d = 0.25
    measure: {share: period 1, of: fig6, at: {threshold: 0.25}}
    equals: 5
  - figure: 6b
    says: Share of period 2/2 at d = 0.25
    paper: under 1%
    measure: {share: period 2/2, of: fig6, at: {threshold: 0.25}}
    equals: 0.5
  - figure: 6c
    says: Share of flat 1 at d = 0.35
    measure: {share: flat 1, of: fig6, at: {threshold: 0.35}}
    equals: 41
  - figure: 6c
    says: Share of period 1 at d = 0.35
    measure: {share: period 1, of: fig6, at: {threshold: 0.35}}
    equals: 48
  - figure: 6c
    says: Share of period 2 at d = 0.35
    measure: {share: period 2, of: fig6, at: {threshold: 0.35}}
    equals: 10
  - figure: 6c
    says: Share of period 3 at d = 0.35
    measure: {share: period 3, of: fig6, at: {threshold: 0.35}}
    equals: 1

  - figure: 7a
    says: Low density gives fewer periodic ends
    paper: fewer
    measure: {share: periodic, of: fig7a, at: {n_agents: 100}}
    minus: {share: periodic, of: fig7a, at: &dense {n_agents: [500, 2000]}}
    below: 0
  - figure: 7a
    says: Above a density of about 0.5, the shares are steady
    paper: do not change much
    measure: {share: flat, of: fig7a, at: *dense}
    minus: {share: flat, of: fig7a, at: *dense, pooled: true}
    each: n_agents
    between: [-10, 10]
  - figure: 7b
    says: Size has no effect
    paper: do not change much
    measure: {share: flat, of: fig7b}
    minus: {share: flat, of: fig7b, pooled: true}
    each: width
    between: [-10, 10]
  - figure: 7c
    says: Periodic ends dwindle as Y approaches X
    paper: fewer
    measure: {share: periodic, of: fig7c, at: {height: 100}}
    minus: {share: periodic, of: fig7c, at: {height: [10, 50]}}
    below: 0
  - figure: 7c
    says: They return as Y grows past X
    paper: more
    measure: {share: periodic, of: fig7c, at: {height: [200, 300]}}
    minus: {share: periodic, of: fig7c, at: {height: 100}}
    above: 0
  - figure: 7c
    says: At X = Y, x and y are equally likely to wind
    paper: 50%
    measure: {share: along x, among: periodic, of: fig7c, at: {height: 100}}
    between: [25, 75]
  - figure: 7c
    says: For Y > X, it is y that winds
    paper: more likely
    measure: {share: along y, among: periodic, of: fig7c, at: {height: [150, 300]}}
    above: 50
  - figure: 7c
    says: The two directions never wind together
    paper: never
    measure: {share: both ways, of: fig7c}
    never: true
  - figure: 7d
    says: Periodic ends dwindle as g falls
    paper: fewer
    measure: {share: periodic, of: fig7d, at: {convergence: [0.001, 0.003]}}
    minus: {share: periodic, of: fig7d, at: {convergence: [0.3, 1]}}
    below: 0
  - figure: 7d
    says: They almost vanish near g = 0.0001
    paper: disappear
    measure: {share: periodic, of: fig7d, at: &slowest {convergence: 0.0001}}
    below: 5

  - figure: 8a-g
    says: Bands widen as g falls
    paper: wider
    measure: {mean: sigma, of: bands, at: {convergence: 0.001, density: 1}}
    over: {mean: sigma, of: bands, at: {convergence: 0.1, density: 1}}
    each: initial_period
    above: 1
    least_runs: 3
  - figure: 8a-g
    says: Period 2 is twice as wide as period 1
    paper: 2
    measure: {mean: sigma, of: bands, at: {initial_period: 2, density: 1}}
    over: {mean: sigma, of: bands, at: {initial_period: 1, density: 1}}
    each: convergence
    between: [1.8, 2.2]
    least_runs: 3
  - figure: 8a-g
    says: Bands widen as density falls
    paper: wider
    measure: {mean: sigma, of: bands, at: {density: 0.25}}
    over: {mean: sigma, of: bands, at: {initial_period: 1, convergence: 0.01, density: 1}}
    above: 1
    least_runs: 3
  - figure: 8a-g
    says: R, which is sigma here, stays under 0.5 in the widest band
    paper: under 0.5
    measure: {mean: sigma, of: bands, at: *slowest}
    below: 0.5
    least_runs: 3
  - figure: 8h
    says: Three wide groups appear at g = 0.0001
    measure: {share: three groups, of: fig7d, at: *slowest}
    equals: 1
  - figure: 8h
    says: They mostly last over ten times as long as other runs take to form
    paper: in most cases
    measure: {share: lasting three groups, among: three groups, of: fig7d, at: *slowest}
    above: 50
  - figure: 8h
    says: When they break, they end flat
    paper: flat
    measure: {share: flat, among: broken three groups, of: fig7d, at: *slowest}
    above: 50

  - figure: 9
    says: The three-point mean leaves a straight line where it is
    measure: {exact: shift of a straight line}
    equals: 0
