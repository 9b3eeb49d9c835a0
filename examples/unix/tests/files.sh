# Directories, links, renaming, permissions and sparse files.
umask 022
mkdir work && cd work
mkdir -p a/b/c
echo one > a/b/file
ln a/b/file hard
ln -s a/b/file soft
ln -s loop loop
echo two >> soft
cat hard
stat -c '%n %F %h %s %a' hard soft
readlink soft
cat loop
cat a/b/file/more
rmdir a
mv a/b b
cat soft
mv b b/c/d
mv hard b/c/
ls -R . | cat
find . -type f -o -type l | sort
chmod 751 b/file && stat -c %A b/c/hard
(umask 077; touch private; mkdir secret; stat -c %a private secret)
touch -d '2001-02-03 04:05:06' private && stat -c %Y private
cp -a b copy && rm -r b && ls copy copy/c | cat

dd if=/dev/zero of=sparse bs=1000 seek=5000 count=3 2> /dev/null
printf middle | dd of=sparse bs=1 seek=4093 conv=notrunc 2> /dev/null
wc -c < sparse
md5sum sparse
truncate -s 4096 sparse && truncate -s 9000 sparse && od -c sparse

# An open file outlives its name.
echo kept > gone
exec 3< gone
rm gone
cat <&3
exec 3<&-
cat 2> /dev/null <&3 || echo closed

printf '#!/bin/sh\necho "$0 got $*"\n' > program
sh -c ./program 2> /dev/null; echo "status $?"
chmod +x program && ./program x y
mkfifo fifo
echo through > fifo &
cat fifo
for n in $(seq 300); do : > "copy/$n"; done
ls copy | wc -l
rm -r copy && ls | cat
printf 'no line end, a NUL \0 and \r\377'
exit 3
