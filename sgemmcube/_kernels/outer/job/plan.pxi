# Reading a product's plan and schedule, the records of records.py, into a job.
#
# Offers read_plan, as_schedule.
# Uses job.pxi.

cdef int read_plan(Job* job, plan) except -1:
    job.mode, job.transposed = plan.mode, plan.transposed
    job.a_splitting = as_splitting(plan.a_splitting)
    job.b_splitting = as_splitting(plan.b_splitting)
    job.engine = as_engine(plan.engine)
    for a_word, b_word, weight in plan.products:
        job.products[job.product_count] = Product(a_word, b_word, weight)
        job.product_count += 1
    return 0


cdef Schedule as_schedule(record) except *:
    return Schedule(
        record.height, record.width, record.task_width, record.tail_width,
        record.slice_depth, record.block_depth, record.group_depth,
        record.resident, record.keeps_b, record.share_groups, record.route, record.threads,
    )
