cluster: profiles/jobqueue/cluster.yaml
