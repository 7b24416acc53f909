"""All that `mumimo_agents` and `mumimo_train` may use of `radio`, `solver` and `envs`, beyond the public names.

The rest of those packages can change without a look at the two above. The seams are no promise to users.
"""
