H = reshape(1:24, 3, 8) + 1i;
axes = 'user tx'; power_limit = "cell"; noise_power = 0.1; max_power = 1; weights = 1:3;
s.H = H; c = {H, 2*H, 3*H; 4*H, 5*H, 6*H}; many(1).H = H; many(2).H = 2*H;
nothing = []; thin = sparse(eye(2));
save -hdf5 octave.h5
