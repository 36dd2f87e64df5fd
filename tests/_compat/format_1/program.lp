maximize
 obj: 4 chairs + 7 desks + 0.5 glue
subject to
 wood: 3 chairs + 5 desks + glue <= 19.5
general
 chairs desks
end
