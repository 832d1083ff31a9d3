# A product's plan and schedule, from records.py, as parts of a job.
#
# Offers read_plan, as_schedule.
# Uses arguments.pxi, job.pxi.

cdef int read_plan(Job* job, plan) except -1:
    job.mode, job.transposed = plan.mode, plan.transposed
    job.a_splitting = as_splitting(plan.a_splitting)
    job.b_splitting = as_splitting(plan.b_splitting)
    job.engine = as_engine(plan.engine)
    for a_word, b_word, weight in plan.products:
        job.products[job.product_count] = Product(a_word, b_word, weight)
        job.product_count += 1
    return 0


cdef Engine as_engine(step) except *:
    return Engine(
        step.path, step.summation, step.length, step.fraction_bits, step.floor, step.result_bits,
        step.toward_zero, step.accumulator_after, step.flush, step.least_normal,
    )


cdef Schedule as_schedule(schedule) except *:
    return Schedule(
        schedule.height, schedule.width, schedule.span, schedule.tail_span,
        schedule.slice_depth, schedule.block_depth, schedule.group_depth,
        schedule.resident, schedule.keeps_b, schedule.share_groups, schedule.route,
        schedule.threads,
    )
