# Text, archives and compression.
umask 022
mkdir work && cd work
seq 1 20000 > numbers
sha256sum < numbers
awk '$1 % 7 == 0 { sum += $1 / 3 } END { printf "%d %.4f\n", NR, sum }' numbers
sed -n 's/^\(.\)\(.\)\2\1$/\1-\2/p' numbers | tr -d '\n' | fold -w 70 | head -n 2
sort -r numbers | uniq | cut -c 1-2 | uniq -c | tail -n 3
grep -c '^1.*9$' numbers
echo '2 100 ^ p' | dc
head -n 5 numbers | xargs -n 2 echo pair

mkdir -p tree/deep
head -n 6000 numbers > tree/deep/partaa
tail -n 900 numbers > tree/deep/partab
ln -s deep/partaa tree/link
tar -czf tree.tgz tree
mkdir out && tar -xzf tree.tgz -C out && diff -r tree out/tree && echo same tree
find tree | sort | cpio -o -H newc 2> /dev/null | cpio -t 2> /dev/null
bzip2 < numbers | bunzip2 | cmp - numbers && echo same numbers
sed -i '2d;4s/$/!/' tree/deep/partaa
diff tree/deep/partaa out/tree/deep/partaa | tail -n +3
find out -name 'part*' -size +20k -exec basename {} \; | sort
head -c 100 numbers | base64 | base64 -d | hexdump -C | tail -n 3
date -u -d @1000000000
cat <<END
a here-document, $((6 * 7))
END
