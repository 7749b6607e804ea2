%% Seven of the Savina benchmarks, with the messages of examples/savina. It prints the seconds that one takes.
-module(savina).
-export([main/1]).

main([Name, SizeText]) ->
    Size = list_to_integer(SizeText),
    process_flag(message_queue_data, off_heap),
    Began = erlang:monotonic_time(nanosecond),
    {Reports, Total} = start(list_to_atom(Name), Size, self()),
    Total = gather(Reports, 0),
    io:format("{\"seconds\": ~f}~n", [(erlang:monotonic_time(nanosecond) - Began) / 1.0e9]),
    halt().

gather(0, Total) -> Total;
gather(Reports, Total) -> receive {report, Value} -> gather(Reports - 1, Total + Value) end.

%% A long mailbox is best kept out of the garbage collector's way.
spawn_flooded(Fun) -> spawn_opt(Fun, [{message_queue_data, off_heap}]).

times(0, _) -> ok;
times(N, Fun) -> Fun(), times(N - 1, Fun).

start(pingpong, Size, Judge) ->
    Ponger = spawn(fun() -> ponger(Judge, 0) end),
    spawn(fun() -> pinger(Ponger, Size) end),
    {1, Size};
start(counting, Size, Judge) ->
    Counter = spawn_flooded(fun() -> counter(0) end),
    spawn(fun() ->
        times(Size, fun() -> Counter ! increment end),
        Counter ! {retrieve, self()},
        receive {total, Total} -> Judge ! {report, Total} end
    end),
    {1, Size};
start(threadring, Size, Judge) ->
    Last = spawn(fun() -> receive {link_to, Next} -> station(Judge, Next, 0) end end),
    First = lists:foldl(fun(_, Next) -> spawn(fun() -> station(Judge, Next, 0) end) end, Last, lists:seq(2, 100)),
    Last ! {link_to, First},
    First ! {token, Size},
    {100, Size};
start(fjcreate, Size, Judge) ->
    times(Size, fun() -> spawn(fun() -> worker(Judge, 1, 0) end) ! {compute, 37.2} end),
    {Size, Size};
start(fjthroughput, Size, Judge) ->
    Workers = [spawn_flooded(fun() -> worker(Judge, Size, 0) end) || _ <- lists:seq(1, 60)],
    times(Size, fun() -> lists:foreach(fun(Worker) -> Worker ! {compute, 37.2} end, Workers) end),
    {60, 60 * Size};
start(chameneos, Size, Judge) ->
    Mall = spawn(fun() -> mall(Size) end),
    [spawn(fun() -> creature(Judge, Mall, I rem 3, 0) end) || I <- lists:seq(1, 100)],
    {100, 2 * Size};
start(big, Size, Judge) ->
    Peers = [spawn(fun() -> receive {neighbours, All} -> ask(Judge, All, Size, I, 0) end end) || I <- lists:seq(1, 120)],
    [Peer ! {neighbours, list_to_tuple(Peers)} || Peer <- Peers],
    {120, 120 * Size}.

pinger(Ponger, 0) -> Ponger ! finish;
pinger(Ponger, Left) -> Ponger ! {ping, self()}, receive pong -> pinger(Ponger, Left - 1) end.

ponger(Judge, Count) ->
    receive
        {ping, From} -> From ! pong, ponger(Judge, Count + 1);
        finish -> Judge ! {report, Count}
    end.

counter(Count) ->
    receive
        increment -> counter(Count + 1);
        {retrieve, From} -> From ! {total, Count}
    end.

station(Judge, Next, Hops) ->
    receive
        {token, 0} -> Next ! finish, station(Judge, Next, Hops);
        {token, Left} -> Next ! {token, Left - 1}, station(Judge, Next, Hops + 1);
        finish -> Judge ! {report, Hops}, Next ! finish
    end.

worker(Judge, 0, Sound) -> Judge ! {report, Sound};
worker(Judge, Left, Sound) ->
    receive {compute, Theta} ->
        Sine = math:sin(Theta),
        worker(Judge, Left - 1, if Sine * Sine > 0 -> Sound + 1; true -> Sound end)
    end.

mall(0) -> receive {meet, Creature, _} -> Creature ! finish, mall(0) end;
mall(Left) -> receive {meet, Waiting, _} -> receive Visit -> Waiting ! Visit, mall(Left - 1) end end.

creature(Judge, Mall, Colour, Meetings) ->
    Mall ! {meet, self(), Colour},
    receive
        {meet, Other, Theirs} ->
            New = if Colour =:= Theirs -> Colour; true -> 3 - Colour - Theirs end,
            Other ! {change, New},
            creature(Judge, Mall, New, Meetings + 1);
        {change, New} -> creature(Judge, Mall, New, Meetings + 1);
        finish -> Judge ! {report, Meetings}
    end.

ask(Judge, All, 0, Seed, Answered) -> Judge ! {report, Answered}, answer(Judge, All, 0, Seed, Answered, none);
ask(Judge, All, Left, Seed, Answered) ->
    Next = (Seed * 1664525 + 1013904223) band 16#ffffffff,
    Asked = (Next * 120) bsr 32 + 1,
    element(Asked, All) ! {ping, self(), Asked},
    answer(Judge, All, Left, Next, Answered, Asked).

answer(Judge, All, Left, Seed, Answered, Asked) ->
    receive
        {ping, From, Number} -> From ! {pong, Number}, answer(Judge, All, Left, Seed, Answered, Asked);
        {pong, Asked} -> ask(Judge, All, Left - 1, Seed, Answered + 1)
    end.
