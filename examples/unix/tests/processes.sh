# Signals, background jobs, pipelines, and hundreds of short processes.
mkdir work && cd work
trap 'echo caught USR1' USR1
trap 'echo leaving' EXIT
kill -USR1 $$
sh -c 'kill -TERM $$' 2> /dev/null; echo "status $?"
sh -c 'trap "" TERM; kill -TERM $$; echo ignored'
yes | head -n 2
timeout -s KILL 1 sleep 600 2> /dev/null; echo "status $?"

# Only preemption lets the shell run beside these.
mkfifo started
for n in 1 2 3 4 5; do
    sh -c 'echo > started; while :; do :; done' &
    cat started > /dev/null
    spinners="$spinners $!"
done
kill -STOP $spinners; kill -CONT $spinners; kill $spinners
for each in $spinners; do wait $each 2> /dev/null; echo "status $?"; done

for n in $(seq 40); do (echo $((n * n)) > "square$n") & done
wait
cat square* | awk '{ sum += $1 } END { print sum }'
total=0
for n in $(seq 200); do total=$(expr $total + $n); done
echo $total
seq 3000 | cat | tac | cat | rev | sort | cat | md5sum
(exit 7) & wait $!; echo "status $?"
absent 2> /dev/null; echo "status $?"
exit 42
