% Wrote the Octave files here. H is as in write.py.
H = permute(reshape(1:120, 4, 5, 2, 3), [4 3 2 1]) * (1 + 0.5i);
for j = 1:3
  dataset{1}.user{j}.channel = squeeze(H(j, :, :, :));
  users(j).H = squeeze(H(j, :, :, :));
end
letters = ['ab'; 'cd']; nothing = []; many = num2cell((1:12) * 1i);
names = {'letters', 'H', 'dataset', 'users', 'nothing', 'many'};
save('-hdf5', 'octave.h5', names{:});
save('-v6', 'octave_v6.mat', names{:});
save('-v7', 'octave_v7.mat', names{:});
